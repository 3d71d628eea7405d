"""The plot, page and workbook of a trade-off."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import nets


@pytest.fixture(scope="module")
def front():
    net = nets.ring((3.0, 1.0, 1.0, 0.2))
    return metaopt.trade_off(metaopt.reconfigure, net, ["loss", "operations", "voltage_deviation"])


def test_the_plot_has_the_rows_the_compromise_and_the_net_as_given(front):
    ax = front.plot(y="voltage_deviation", x="loss")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Loss (MW)", "Voltage deviation (pu)")
    drawn, columns = {line.get_label(): line.get_xydata() for line in ax.lines}, ["loss", "voltage_deviation"]
    np.testing.assert_allclose(drawn["Front"], front.table[columns])
    np.testing.assert_allclose(drawn["Compromise"], front.table.loc[[front.compromise], columns])
    np.testing.assert_allclose(drawn["As given"], [front.before[columns]])
    plt.close(ax.figure)
    with pytest.raises(metaopt.MetaoptError, match="voltage_deviation"):
        front.plot(x="saidi")


def test_the_workbook_has_the_rows_and_their_changes(front, tmp_path):
    front.to_excel(tmp_path / "front.xlsx")
    sheets = pd.read_excel(tmp_path / "front.xlsx", sheet_name=None, header=None)
    cells = sheets["All rows"].stack().tolist()
    assert all(pytest.approx(loss) in cells for loss in front.table.loss)
    assert len(sheets["Changes"]) - 1 == front.table.operations.sum() == len(front.changes)


def test_the_summary_of_a_row_names_the_loss_once(front):
    assert str(front.result(0)).count("\n  Loss") == 1


def test_a_saved_front_keeps_its_table_report_and_confirmed_results(front):
    saved = pickle.loads(pickle.dumps(front))
    pd.testing.assert_frame_equal(saved.table, front.table)
    pd.testing.assert_frame_equal(saved.result().changes, front.result().changes)
    assert f"Row {front.compromise} (compromise)" in saved._repr_html_()


def test_the_page_of_an_empty_front_shows_the_nearest_state(tmp_path):
    empty = metaopt.trade_off(metaopt.reconfigure, nets.ring(), ["loss", "operations"], min_vm_pu=0.9999)
    empty.to_html(tmp_path / "front.html")
    assert "No state keeps all limits" in (tmp_path / "front.html").read_text("utf-8")
