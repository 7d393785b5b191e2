# Booster siting on Net3: `clearwell boost config/net3-boosters.yaml`.
# The least chlorine that keeps 99 % of the water at 0.2 to 4 mg/L, with all of it under the THM limit.
schema: 1
site: net3-boosters
network: epyt:asce-tf-wdst/Net3.inp

chemistry:
  source_chlorine_mg_l: 0
  source_carbon_mg_l: 0
  bulk_decay_per_day: 0.55
  wall_decay_m_per_day: 0.09
  minimum_residual_mg_l: 0.2

boosters:
  safe_share: 0.99
  max_residual_mg_l: 4
  max_dose_mg_l: 4
  min_source_dose_mg_l: 0  # this case asks for no primary disinfection; a real site does
  thm: {yield_ug_mg: 40, initial_ug_l: 0, limit_ug_l: 80}
  siting:
    count: 6  # sources included
    days: 30
