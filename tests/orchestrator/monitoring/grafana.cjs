// Reads panels with Prometheus's answers, and prints what Grafana's own library would show: a table for each.
const { readFileSync } = require("node:fs");
const grafana = require("@grafana/data");

globalThis.window = {};
globalThis.navigator ??= { languages: ["en-US"] };
grafana.standardTransformersRegistry.setInit(() =>
  [...new Map(Object.values(grafana.standardTransformers).map((one) => [one.id, one])).values()].map((one) => ({
    id: one.id,
    name: one.id,
    transformation: () => Promise.resolve(one),
  })),
);
// The server registers these; each only copies its value into a field's configuration.
const settings = new grafana.FieldConfigOptionsRegistry(() =>
  ["unit", "decimals", "thresholds", "color", "noValue"].map((id) => ({
    id,
    path: id,
    name: id,
    process: (value) => value,
    shouldApply: (field) => field.type === "number",
  })),
);

// As the Prometheus data source makes a table: the time, each label as text, then the value.
function table(refId, rows, several) {
  const labels = [...new Set(rows.flatMap((row) => Object.keys(row.metric)))].sort();
  const fields = [
    { name: "Time", type: "time", values: rows.map((row) => row.value[0] * 1000) },
    ...labels.map((name) => ({ name, type: "string", values: rows.map((row) => row.metric[name] ?? "") })),
    { name: several ? `Value #${refId}` : "Value", type: "number", values: rows.map((row) => Number(row.value[1])) },
  ];
  return grafana.toDataFrame({ refId, fields });
}

async function shown({ panel, answers }) {
  const steps = panel.transformations ?? [];
  steps.forEach((step) => grafana.standardTransformersRegistry.get(step.id));
  const frames = Object.entries(answers).map(([refId, rows]) => table(refId, rows, panel.targets.length > 1));
  const data = await new Promise((next, error) => grafana.transformDataFrame(steps, frames).subscribe({ next, error }));
  const formatted = grafana.applyFieldOverrides({
    data,
    fieldConfig: { defaults: {}, overrides: [], ...panel.fieldConfig },
    fieldConfigRegistry: settings,
    replaceVariables: (text) => text,
    theme: grafana.createTheme(),
  });
  const text = (field) => field.values.map((value) => grafana.formattedValueToString(field.display(value)));
  return formatted.map((frame) =>
    Object.fromEntries(frame.fields.map((field) => [grafana.getFieldDisplayName(field, frame), text(field)])),
  );
}

Promise.all(JSON.parse(readFileSync(0, "utf8")).map(shown)).then((all) => console.log(JSON.stringify(all)));
