"""Solves the AC optimal power flow with IPOPT. CasADi is imported only when a study needs it."""
