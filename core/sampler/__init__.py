"""The Python between a Chain and the kernel: arrays, first plans, tuning and tempering."""
