"""The AC optimal power flow, solved by IPOPT. Only a study that needs CasADi imports it."""
