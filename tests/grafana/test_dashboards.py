"""The committed dashboards: as generated, and of the types that Grafana publishes."""

import copy
import json
import re
import subprocess

import pytest
import yaml

from epochwatch.times import MINUTE, parse_duration
from grafana.generator.dashboards import FOLDER, rendered
from tests.support.servers import program

GRAFANA = FOLDER.parent
DASHBOARDS = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in FOLDER.glob("*.json")}
# The built-in panels in use: the name of their types, and whether they have field settings of their own.
PANELS = {
    "timeseries": ("TimeSeries", True),
    "stat": ("Stat", False),
    "table": ("Table", True),
    "state-timeline": ("StateTimeline", True),
    "geomap": ("Geomap", False),
}
PREAMBLE = """
import type * as schema from '@grafana/schema';
// JSON holds an enum's values, which TypeScript does not take for the enum.
type Plain<T> = unknown extends T ? unknown : T extends string ? `${T}` : T extends number ? number
  : T extends (infer U)[] ? Plain<U>[] : T extends object ? {[K in keyof T]: Plain<T[K]>} : T;
type Target = Record<'refId' | 'query' | 'titleColumn' | 'textColumn', string>
  & {rawQuery: true; fromAnnotations: true};
type Dashboard = Omit<schema.Dashboard, 'annotations'> & {annotations: {list: schema.AnnotationQuery<Target>[]}};
"""


def typescript(dashboards):
    """Every dashboard, panel's options and field setting as a constant of its type. An unknown key is an error too."""
    lines, constants = [PREAMBLE], []
    for name, _ in PANELS.values():
        module = f"dist/esm/raw/composable/{name.lower()}/panelcfg/x/{name}PanelCfg_types.gen"
        lines.append(f"import type * as {name} from '@grafana/schema/{module}';")
    for dashboard in dashboards:
        constants.append(("Dashboard", dashboard))
        for panel in dashboard["panels"]:
            name, has_own = PANELS[panel["type"]]
            constants.append((f"{name}.Options", panel["options"]))
            settings = [one for override in panel["fieldConfig"]["overrides"] for one in override["properties"]]
            own = [{one["id"][7:]: one["value"]} for one in settings if one["id"].startswith("custom.")]
            constants += [("schema.FieldConfig", {one["id"]: one["value"]}) for one in settings if "." not in one["id"]]
            if has_own:
                own.append(panel["fieldConfig"]["defaults"]["custom"])
            constants += [(f"Partial<{name}.FieldConfig>", one) for one in own]
    return "\n".join(lines + [f"const c{n}: Plain<{kind}> = {json.dumps(v)};" for n, (kind, v) in enumerate(constants)])


@pytest.fixture
def compiler(tmp_path):
    program("node")
    if not (GRAFANA / "node_modules" / ".bin" / "tsc").exists():
        command = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund"]
        tries = (subprocess.run(command, cwd=GRAFANA, capture_output=True, text=True) for _ in range(3))
        if all((last := attempt).returncode for attempt in tries):
            pytest.skip(f"`npm install` failed in grafana/, so Grafana's types are not here: {last.stderr[-500:]}")
    (tmp_path / "node_modules").symlink_to(GRAFANA / "node_modules")
    options = "--noEmit --skipLibCheck --strict --module esnext --moduleResolution bundler"
    return [GRAFANA / "node_modules" / ".bin" / "tsc", *options.split()]


def test_the_committed_files_are_what_the_generator_makes():
    committed = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert committed == rendered(), "run: python -m grafana.generator"


def test_they_fit_grafanas_schema_which_a_faulty_one_does_not(tmp_path, compiler):
    faulty = copy.deepcopy(DASHBOARDS["overview"])
    faulty["panels"][0]["gridPos"]["w"] = "wide"
    faulty["panels"][0]["options"]["colorMode"] = "rainbow"
    faulty["panels"][1]["options"]["colourMode"] = "none"
    (tmp_path / "ours.ts").write_text(typescript(DASHBOARDS.values()))
    (tmp_path / "faulty.ts").write_text(typescript([faulty]))
    result = subprocess.run([*compiler, "ours.ts", "faulty.ts"], cwd=tmp_path, capture_output=True, text=True)
    errors = [line.partition("(")[0] for line in result.stdout.splitlines() if "error TS" in line]
    assert errors == ["faulty.ts"] * 3, result.stdout


@pytest.mark.parametrize("name", DASHBOARDS)
def test_each_has_both_variables_and_links_and_fills_its_rows(name):
    dashboard = DASHBOARDS[name]
    assert [variable["name"] for variable in dashboard["templating"]["list"] if not variable.get("hide")] == [
        "site",
        "station",
    ]
    assert dashboard["links"][0]["tags"] == dashboard["tags"]
    places = [panel["gridPos"] for panel in dashboard["panels"]]
    for top in {place["y"] for place in places}:
        row = [place for place in places if place["y"] == top]
        assert sum(place["w"] for place in row) == 24 and len({place["h"] for place in row}) == 1


def test_all_name_the_provisioned_data_source():
    def source(path):
        return yaml.safe_load((GRAFANA / path).read_text())["datasources"][0]

    first, second = source("provisioning/datasources/influxdb.yaml"), source("influxdb-token.yaml")
    used = {panel["datasource"]["uid"] for dashboard in DASHBOARDS.values() for panel in dashboard["panels"]}
    assert used == {first["uid"]} == {second["uid"]}
    assert first["jsonData"]["version"] == second["jsonData"]["version"] == "InfluxQL"


@pytest.mark.parametrize("name", DASHBOARDS)
def test_no_query_aggregates_across_stations_or_sites(name):
    """The innermost query reads the points. An outer one may count stations, or take the worst."""
    apart = {"daemon": {"daemon"}, "site_test": {"site"}, "deformation": {"site"}, "strain": {"site", "triangle"}}
    for panel in DASHBOARDS[name]["panels"]:
        for target in panel["targets"]:
            measurement, rest = re.search(r'FROM "(\w+)"(.*)', target["query"]).groups()
            groups = re.search(r"GROUP BY (?:time\(.*?\), )?([^()]*)", rest)
            if re.search(r'\w\(["/]', target["query"]):
                found = set(re.findall(r'"(\w+)"', groups[1] if groups else ""))
                assert found >= apart.get(measurement, {"site", "station"}), panel["title"]


@pytest.mark.parametrize("name", DASHBOARDS)
def test_each_opens_within_the_files_that_influxdb_3_core_reads(name):
    """influxdb3/src/commands/serve.rs: 432 files a query, each of ten minutes."""
    dashboard = DASHBOARDS[name]
    spans = re.findall(r"now(?:\(\))? ?- ?(\d+[mhd])", json.dumps(dashboard))
    assert dashboard["time"]["from"].removeprefix("now-") in spans
    assert max(map(parse_duration, spans)) < 432 * 10 * MINUTE


def test_the_map_has_tiles_that_need_no_key():
    (panel,) = (one for one in DASHBOARDS["overview"]["panels"] if one["type"] == "geomap")
    assert panel["options"]["basemap"]["type"] == "osm-standard" and panel["options"]["controls"]["showAttribution"]
