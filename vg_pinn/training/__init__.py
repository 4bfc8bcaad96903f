"""Label-free training. Nothing here imports `vg_pinn.reference`."""
