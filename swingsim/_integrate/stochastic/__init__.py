"""Noise on the powers, and many noisy runs at once on the kernel."""
