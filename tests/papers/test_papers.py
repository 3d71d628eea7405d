"""The papers' printed settings give the figures that were recomputed from them independently."""

from dataclasses import replace

import pandapower as pp
import pytest

from . import dutta, mukherjee, muthu_kumar, nataraj, page, sultana


def case_of(module, label):
    (case,) = (case for case in module.PAPER.cases if case.label == label)
    return case


@pytest.mark.parametrize(
    ("module", "label", "recomputed", "tolerance"),
    [
        (sultana, "33 buses, constant power, switches", 139.551, 5e-4),
        (dutta, "57 buses, loss", 39.8134, 5e-5),
        (dutta, "57 buses, voltage deviation", 0.9954, 5e-5),
        (dutta, "118 buses, loss", 179.95, 5e-3),
        (muthu_kumar, "33 buses, switches", 139.551, 5e-4),
        (muthu_kumar, "33 buses, switches and capacitors", 102.83, 5e-3),
        (nataraj, "33 buses, switches", 139.978, 5e-4),
        (nataraj, "69 buses, switches", 98.605, 5e-4),
        (nataraj, "33 buses, one generator", 127.35, 5e-3),
    ],
)
def test_a_replay_gives_the_recomputed_figure(module, label, recomputed, tolerance):
    case = case_of(module, label)
    assert case.figure(case.replay()) == pytest.approx(recomputed, abs=tolerance)


@pytest.mark.parametrize(("buses", "min_vm_pu"), [(33, 0.9140), (69, 0.9256)])
def test_sizes_in_tens_of_kvar_give_the_printed_loss_and_voltage(buses, min_vm_pu):
    case = case_of(sultana, f"{buses} buses, constant power, capacitor")
    result = case.replay()
    assert case.figure(result) == pytest.approx(case.printed, abs=0.05)
    assert result.after.min_vm_pu == pytest.approx(min_vm_pu, abs=5e-5)


def test_sizes_in_kvar_do_not():
    def shunt(net):
        pp.create_shunt(net, 29, -0.0997)

    case = replace(case_of(sultana, "33 buses, constant power, capacitor"), settings=shunt)
    assert case.figure(case.replay()) == pytest.approx(202.96, abs=5e-3)


@pytest.mark.parametrize(("buses", "generators", "min_vm_pu"), [(57, 3, [0.940]), (118, 16, [])])
def test_the_printed_reactive_dispatch_breaks_limits(buses, generators, min_vm_pu):
    broken = case_of(dutta, f"{buses} buses, loss").replay().violations
    assert (broken.quantity == "q_mvar").sum() == generators
    assert broken.value[broken.quantity == "vm_pu"].tolist() == pytest.approx(min_vm_pu, abs=5e-4)


def test_the_printed_39_bus_dispatch_is_called_infeasible():
    result = case_of(mukherjee, "39 buses, fault at bus 29").replay()
    assert result.after.max_vm_pu == pytest.approx(1.149, abs=5e-4)
    assert page.verdict(result).startswith(", **infeasible**: loses synchronism; voltage limits at ")


@pytest.mark.slow
def test_the_printed_162_bus_dispatch_serves_a_smaller_load():
    case = case_of(mukherjee, "162 buses, fault at bus 1")
    net, printed_loss_mw = case.net(), 599.85
    p_mw = case.settings.by_bus(net).p_mw
    cost = 0.0
    for unit in net.poly_cost.itertuples():
        output_mw = p_mw[net[unit.et].bus[unit.element]]
        cost += unit.cp1_eur_per_mw * output_mw + unit.cp2_eur_per_mw2 * output_mw**2
    assert cost == pytest.approx(42_801, abs=1)
    assert net.load.p_mw.sum() + printed_loss_mw - p_mw.sum() == pytest.approx(1422, abs=1)


def test_the_page_sets_a_case_beside_ours():
    paper = replace(nataraj.PAPER, cases=[case_of(nataraj, "33 buses, switches")])
    text = "\n".join(page.lines([paper]))
    assert "| Printed | Replayed | `mgwo` | `auto` |" in text
    assert "3,030 evaluations" in text
    (row,) = (line for line in text.splitlines() if line.startswith("| 33 buses"))
    _, unit, printed, replayed, named, auto = row.strip("| ").split(" | ")
    assert (unit, printed, replayed, auto) == ("kW", "132.99", "139.98 (+5.25 %)", "139.55")
    assert 139.55 <= float(named) < 145


def test_a_case_without_its_network_is_shown_as_skipped():
    case = replace(case_of(nataraj, "33 buses, switches"), network="absent")
    assert page.row(nataraj.PAPER, case).endswith("| 132.99 | skipped | skipped | skipped |")
