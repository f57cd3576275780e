"""What stands between a Chain and its kernels: arrays, initial plans, tuning and tempering."""
