"""Checks a net's frequency, base power and ``user_pf_options``, and the columns that those options need."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import number
from .._utils.errors import MetaoptError
from .._utils.tables import Net, floats, refuse_rows
from .columns import refuse_infinite, require_numbers

# Options that steer only the solver are left out, since a study sets its own.
NUMERIC_OPTIONS: dict[str, dict[str, float]] = {
    "tolerance_mva": {"above": 0},
    **{name: {} for name in ("switch_rx_ratio", "delta", "delta_q", "p_lim_default", "q_lim_default")},
}
FLAG_OPTIONS = (
    *("calculate_voltage_angles", "consider_line_temperature", "distributed_slack", "enforce_p_lims"),
    *("enforce_q_lims", "neglect_open_switch_branches", "tdpf", "tdpf_update_r_theta"),
    "voltage_depend_loads",
)
# pandapower fills the empty cells of these, or does not need them.
WEATHER_COLUMNS = (
    *("temperature_degree_celsius", "reference_temperature_degree_celsius", "air_temperature_degree_celsius"),
    *("alpha", "wind_speed_m_per_s", "wind_angle_degree", "solar_radiation_w_per_sq_m", "solar_absorptivity"),
    *("emissivity", "conductor_outer_diameter_m", "r_theta_kelvin_per_mw", "mc_joule_per_m_k"),
)


def check_settings(net: Net) -> None:
    """Refuse settings that the power flow cannot use, and options whose data the net lacks."""
    number("net.f_hz", net.get("f_hz"), least=0)
    number("net.sn_mva", net.get("sn_mva"), above=0)
    options = net.get("user_pf_options", {})
    if not isinstance(options, Mapping):
        raise MetaoptError(f"net.user_pf_options must be a dict, not {options!r}. Set it to {{}}.")
    for name, value in options.items():
        _check_option(name, value)
    if options.get("tdpf") and len(net.line):
        _check_weather(net.line, options)
    if options.get("consider_line_temperature") and len(net.line):
        # A study may put a line in service, so those out of service count too.
        is_filled = _uses_tdpf(net.line) & bool(options.get("tdpf"))
        require_numbers("line", net.line, ("temperature_degree_celsius",), ~is_filled)
        _check_optional(net.line, "alpha")
    if options.get("enforce_q_lims") and "q_capability_characteristic" in net:
        for name in ("gen", "sgen"):
            _check_capability(net, name)


def _check_option(name: str, value: Any) -> None:
    label = f"net.user_pf_options[{name!r}]"
    if name in NUMERIC_OPTIONS:
        number(label, value, **NUMERIC_OPTIONS[name])
    elif name == "tdpf_delay_s" and value not in (None, np.inf):  # both mean the steady state
        number(label, value, least=0)
    elif name in FLAG_OPTIONS:
        allowed = [True, False, None, "auto"] if name == "calculate_voltage_angles" else [True, False, None]
        if value is pd.NA or value not in allowed:  # NaN and "False" would count as True
            raise MetaoptError(f"{label} must be True or False, not {value!r}.")


def _uses_tdpf(line: pd.DataFrame) -> Any:
    """Say for each line whether the temperature-dependent power flow computes its temperature."""
    return (floats(line, "tdpf", 0.0, "line") != 0) & line.in_service.to_numpy()


def _check_weather(line: pd.DataFrame, options: Mapping[str, Any]) -> None:
    """Check the conductor and weather data that the temperature-dependent power flow reads."""
    needed = (
        "conductor_outer_diameter_m" if options.get("tdpf_update_r_theta", True) else "r_theta_kelvin_per_mw"
    )
    inertia = ["mc_joule_per_m_k"] if options.get("tdpf_delay_s") else []
    require_numbers("line", line, (needed, *inertia), _uses_tdpf(line))
    for column in WEATHER_COLUMNS:
        _check_optional(line, column)


def _check_optional(line: pd.DataFrame, column: str) -> None:
    """Convert a column to floats if the lines have it, and refuse infinite values."""
    if column in line:
        line[column] = values = floats(line, column, name="line")
        refuse_infinite("line", line, column, values)


def _check_capability(net: Net, name: str) -> None:
    """Refuse a unit that points to a capability curve that the net does not have."""
    table, column = net[name], "id_q_capability_characteristic"
    has_curve = floats(table, "reactive_capability_curve", 0.0, name) != 0
    unknown = has_curve & ~np.isin(floats(table, column, name=name), net.q_capability_characteristic.index)
    remedy = "Correct it, or set reactive_capability_curve to False."
    refuse_rows(
        name, table, unknown, f"has an {column} that is not in net.q_capability_characteristic", remedy
    )
