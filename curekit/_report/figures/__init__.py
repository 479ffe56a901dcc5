"""Drawing on Matplotlib axes, without pyplot. `curekit.plots` and the HTML report share it."""
