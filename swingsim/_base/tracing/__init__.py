"""Record what a function does to arrays, so that the kernel can generate machine code for it."""
