# The tank study on Net3: clearwell design tanks config/net3-tanks.yaml
schema: 1
site: net3-tanks
network: epyt:asce-tf-wdst/Net3.inp

tanks:
  # The default limits are the published method's, which Net3 cannot meet at any levels.
  limits:
    min_pressure_m: 26
    max_pressure_m: 55
    min_velocity_m_s: null
    max_velocity_m_s: 3
    max_age_h: 70
    max_storage_change_share: 0.1
