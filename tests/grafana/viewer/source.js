// Stands in for Grafana's InfluxDB data source, which is part of its server: macros, the query, and data frames.
import { createDataFrame, rangeUtil } from '@grafana/data';

export async function ask(query) {
  const reply = await fetch(`/query?${new URLSearchParams({ db: 'gnss', epoch: 'ms', q: query })}`);
  const { results, error } = await reply.json();
  if (error ?? results[0].error) throw new Error(`${error ?? results[0].error}: ${query}`);
  return results[0].series ?? [];
}

function field(name, values, more = {}) {
  const sample = values.find((value) => value !== null) ?? 0;
  return { name, values, type: name === 'Time' ? 'time' : typeof sample, config: {}, ...more };
}

function asSeries(series, alias) {
  return series.flatMap(({ columns, values, tags = {} }) =>
    columns.slice(1).map((column, at) => {
      const name = alias.replace('$col', column).replace(/\$tag_(\w+)/g, (_, key) => tags[key]);
      const own = field('Value', values.map((row) => row[at + 1]), { labels: tags, config: { displayNameFromDS: name } });
      return createDataFrame({ name, fields: [field('Time', values.map(([time]) => time)), own] });
    }));
}

function asTable(series) {
  if (!series.length) return [];
  const tags = Object.keys(series[0].tags ?? {});
  const rows = series.flatMap((one) => one.values.map(([time, ...rest]) => [time, ...tags.map((key) => one.tags[key]), ...rest]));
  const names = ['Time', ...tags, ...series[0].columns.slice(1)];
  return [createDataFrame({ fields: names.map((name, at) => field(name, rows.map((row) => row[at]))) })];
}

export async function framesOf(panel, interpolate, range, width) {
  const { intervalMs } = rangeUtil.calculateInterval(range, width, panel.interval);
  const results = panel.targets.map(async ({ query, resultFormat, alias }) => {
    const macros = query
      .replaceAll('$timeFilter', `time >= ${range.from.valueOf()}ms and time <= ${range.to.valueOf()}ms`)
      .replaceAll('$__interval', `${intervalMs}ms`);
    const series = await ask(interpolate(macros));
    return resultFormat === 'table' ? asTable(series) : asSeries(series, alias);
  });
  return (await Promise.all(results)).flat();
}
