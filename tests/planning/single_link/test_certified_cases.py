"""The 144 scenarios with certified optima, under their own judge."""

import runpy


def test_both_methods_reach_every_certified_optimum(shared, capsys):
    judge = runpy.run_path(str(shared / "cases" / "judge.py"))
    judge["main"](shared / "cases" / "optimum.jsonl")
    assert capsys.readouterr().out == "288 passed, 0 failed\n"
