"""What every layer needs: errors, limits, array types and JAX settings."""
