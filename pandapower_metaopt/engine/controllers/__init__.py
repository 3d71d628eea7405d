"""pandapower's controllers around the kernels: each takes the steps that it would take in ``run_control``."""
