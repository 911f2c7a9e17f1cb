"""The AC power flow."""
