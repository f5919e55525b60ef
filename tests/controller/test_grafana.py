import json
import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROOT, results_for

DASHBOARD = json.loads((ROOT / "examples/grafana.json").read_text())


def test_every_query_names_metrics_and_labels_that_are_exported(api):
    api.patch("/ues", json={"ues": [{"id": "ue1", "target": 2}]}).raise_for_status()
    answer = api.post("/assign", json={}).json()
    api.post("/feedback", json={"slot": 1, "results": results_for(answer)}).raise_for_status()
    families = text_string_to_metric_families(api.get("/metrics").text)
    # Prometheus itself adds the instance.
    exported = {s.name: {*s.labels, "instance"} for family in families for s in family.samples}
    queries = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(queries) >= 10
    for query in queries:
        selectors = re.findall(r"(\w+)\{(.*?)\}", query["expr"])
        assert [name for name, _ in selectors] == re.findall(r"satcts_\w+", query["expr"]) != []
        for name, matchers in selectors:
            used = re.findall(r"(\w+)=", matchers) + re.findall(r"{{(\w+)}}", query["legendFormat"])
            assert set(used) <= exported[name], query
    (variable,) = [each for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]
    assert re.search(r"\((\w+),", variable["query"])[1] in exported
