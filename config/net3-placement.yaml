# Sensor placement on Net3, with the ensemble of Shahmirnori and Saadatpour (2020).
schema: 1
site: net3-placement
network: epyt:asce-tf-wdst/Net3.inp

chemistry:
  source_chlorine_mg_l: 2.0   # the paper gives neither source value
  source_carbon_mg_l: 1.0
  k1_l_mg_h: 0.09
  k2_l_mg_h: 0.27
  ph: 7.5                     # so the minimum residual is 0.5 mg/L
  contaminant: {name: potassium cyanide, molar_mass_g_mol: 65.12, chlorine_mol_per_mol: 1}

placement:
  sensors: 5
  objective: time
  events:                     # at any junction that is no dead end, on any hour of day 11
    count: 1000
    seed: 0
    warm_up_days: 10
    horizon_h: 48
    rates_mol_min: [2.5, 3, 3.5, 4]
    durations_h: [3, 4, 5, 6]
