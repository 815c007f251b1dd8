"""Markets cleared by an AC optimal power flow."""
