# The response benchmark, after Zafari, Masoumi and Nikoo (2020):
#     clearwell respond config/net3-response.yaml --source 120 --objective mass
# It follows the paper, so it turns off safeguards that a live site should keep.
schema: 1
site: net3-response
network: epyt:asce-tf-wdst/Net3.inp

response:
  scenario:
    start: 2026-01-05T09:00:00Z
    duration_h: 7
    rate_g_s: 6
    respond_after_h: 5
  periods_h: [3, 3, 3]
  horizon_h: 10

  hydrants: [10, 20, 40, 50, 60, 601, 61, 129, 164, 169, 173, 179, 181, 183, 184, 187,
             195, 204, 206, 208, 241, 249, 257, 259, 261, 263, 265, 267, 269, 271, 273, 275]
  hydrant_flow_lps: 3.473
  valves: [105, 107, 111, 116, 123, 155, 173, 175, 177, 204,
           215, 221, 229, 231, 237, 269, 299, 307, 309, 315]
  pumps: [10, 335]

  crew_lead_time_min: 0
  pump_lead_time_min: 0
  left_charge: 0
  min_action_gain_share: 0
  limits:
    max_operations: 30
    min_pressure_bar: 0.5
    max_pressure_bar: 6
    max_unmet_share: 0.001
    min_supply_share: 0
    tank_reserve_share: 0
    demand_margin_share: 0
    allow_more_mass: true
