"""The kinds of panel and query that the dashboards are made of."""

from collections.abc import Mapping, Sequence
from typing import Any

from grafana_foundation_sdk.builders import barchart, prometheus, stat, table, timeseries, trend
from grafana_foundation_sdk.builders import common as common_builders
from grafana_foundation_sdk.builders.dashboard import ThresholdsConfig
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

DATASOURCE = common.DataSourceRef(type_val="prometheus", uid="${datasource}")
Colours = Sequence[tuple[float | None, str]]


def series(name: str, *selectors: str) -> str:
    matchers = ", ".join(['run="$run"', *selectors])
    return f"cyclewalk_{name}{{{matchers}}}"


def by_chain(name: str, *selectors: str) -> str:
    return series(name, 'chain=~"$chain"', *selectors)


def rate(selected: str, by: str = "run") -> str:
    return f"sum by ({by}) (rate({selected}[$__rate_interval]))"


def latest(selected: str) -> str:
    """Query the last value, even after the run has ended. In a resumed run it comes from the newest coordinator."""
    newest = f"topk(1, last_over_time({series('run_updated_timestamp_seconds')}[$__range]))"
    return f"(last_over_time({selected}[$__range]) and on (job, instance) {newest})"


def or_none(expression: str, label: str) -> str:
    """Make an empty list of problems read "none" instead of "No data"."""
    return f'({expression}) or on () label_replace(vector(0), "{label}", "none", "", "")'


def number(title: str, how: str, expression: str, unit: str, colours: Colours = (), decimals: int = 0) -> Any:
    panel = _stat(title, how, expression, "", colours).unit(unit).no_value("unknown")
    return panel.decimals(decimals) if decimals else panel


def words(
    title: str, how: str, expression: str, legend: str, colours: Colours = (), named: Mapping[str, str] | None = None
) -> Any:
    """Make a panel that shows the name of each series, coloured by its value or by `named`."""
    panel = _stat(title, how, expression, legend, colours).text_mode(common.BigValueTextMode.NAME)
    for name, colour in (named or {}).items():
        panel.override_by_name(name, [_fixed(colour)])
    return panel


def lines(title: str, how: str, queries: Mapping[str, str], unit: str = "short", log: bool = False) -> Any:
    """Make a time series panel. `queries` maps a legend to its expression; "threshold" is drawn dashed and red."""
    panel = _titled(timeseries.Panel(), title, how).span(8).height(8).unit(unit).legend(_legend())
    for letter, (legend, expression) in zip("ABCDEFGH", queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend).range())
    if "threshold" in queries:
        dashes = model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})
        panel.override_by_name("threshold", [_fixed("red"), dashes])
    if log:
        scale = common_builders.ScaleDistributionConfig().type(common.ScaleDistribution.LOG).log(10)
        panel.scale_distribution(scale)
    return panel


def grid(
    title: str, how: str, keys: Sequence[str], columns: Mapping[str, str], decimals: Mapping[str, int] | None = None
) -> Any:
    """Make a table with a row for each value of the labels `keys`. The last key is a number."""
    panel = _titled(table.Panel(), title, how).span(12).height(9)
    names = {}
    for letter, (heading, expression) in zip("ABCDEFGH", columns.items(), strict=False):
        panel.with_target(_rows(f"max by ({', '.join(keys)}) ({expression})").ref_id(letter))
        names[f"Value #{letter}"] = heading
    for heading, places in (decimals or {}).items():
        panel.override_by_name(heading, [model.DynamicConfigValue("decimals", places)])
    tidy = _transformation("organize", excludeByName={"Time": True}, renameByName=names)
    return panel.transformations([_transformation("merge"), tidy, *_in_order_of(keys[-1])])


def bars(title: str, how: str, expression: str, label: str, unit: str) -> Any:
    panel = _titled(barchart.Panel(), title, how).span(12).height(8).unit(unit).x_field(label)
    as_text = _transformation("convertFieldType", conversions=[{"targetField": label, "destinationType": "string"}])
    steps = [_transformation("organize", excludeByName={"Time": True}), *_in_order_of(label), as_text]
    return panel.with_target(_rows(expression).ref_id("A")).transformations(steps)


def against_rank(title: str, how: str, expression: str) -> Any:
    """Make a chart against rank, with one line for each percentile."""
    corner = "rank\\percentile"
    pivot = _transformation("groupingToMatrix", columnField="percentile", rowField="rank", valueField="Value")
    panel = _titled(trend.Panel(), title, how).span(12).height(9).x_field(corner).legend(_legend())
    panel.show_points(common.VisibilityMode.ALWAYS).with_target(_rows(expression).ref_id("A"))
    return panel.transformations([pivot, *_in_order_of(corner)])


def _stat(title: str, how: str, expression: str, legend: str, colours: Colours) -> Any:
    steps = [model.Threshold(value, colour) for value, colour in colours or [(None, "text")]]
    return (
        _titled(stat.Panel(), title, how)
        .span(4)
        .height(4)
        .graph_mode(common.BigValueGraphMode.NONE)
        .color_mode(common.BigValueColorMode.VALUE)
        .reduce_options(common_builders.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .with_target(prometheus.Dataquery().ref_id("A").expr(expression).legend_format(legend).instant())
    )


def _titled(panel: Any, title: str, how: str) -> Any:
    return panel.title(title).description(how).datasource(DATASOURCE)


def _rows(expression: str) -> Any:
    return prometheus.Dataquery().expr(expression).format(PromQueryFormat.TABLE).instant()


def _legend() -> Any:
    options = common_builders.VizLegendOptions().show_legend(True)
    return options.display_mode(common.LegendDisplayMode.LIST).placement(common.LegendPlacement.BOTTOM)


def _fixed(colour: str) -> model.DynamicConfigValue:
    return model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})


def _transformation(kind: str, **options: Any) -> model.DataTransformerConfig:
    return model.DataTransformerConfig(id_val=kind, options=options)


def _in_order_of(label: str) -> list[model.DataTransformerConfig]:
    """Sort by `label` as a number. As text, 10 would come before 2."""
    return [
        _transformation("convertFieldType", conversions=[{"targetField": label, "destinationType": "number"}]),
        _transformation("sortBy", sort=[{"field": label}]),
    ]
