"""A design replayed through wntr, with none of Clearwell's code."""


def replay_in_wntr(path, required_m):
    """The least pressure at a junction, and Todini's index."""
    import wntr

    model = wntr.network.WaterNetworkModel(str(path))
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(path.with_suffix("")) + "-run")
    head, pressure, demand = (results.node[name] for name in ("head", "pressure", "demand"))
    index = wntr.metrics.todini_index(head, pressure, demand, results.link["flowrate"], model, required_m)
    return float(pressure[model.junction_name_list].min().min()), float(index.min())
