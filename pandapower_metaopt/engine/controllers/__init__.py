"""Runs pandapower's controllers around the kernels, with the steps that ``run_control`` would take."""
