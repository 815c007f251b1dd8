"""The AC grid: load flow, optimal power flow and loss factors."""
