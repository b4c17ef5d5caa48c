// The panels, from the components of @grafana/ui. It has no map and no state timeline.
import { applyNullInsertThreshold, getFieldDisplayValues } from '@grafana/data';
import { BigValue, TimeSeries, VizRepeater, useTheme2 } from '@grafana/ui';
import { TableNG } from '@grafana/ui/unstable';

window.plots = {}; // by title, for the tests

function Notice({ children }) {
  return <div style={{ display: 'grid', placeItems: 'center', height: '100%', opacity: 0.65 }}>{children}</div>;
}

function Stat({ panel: { options, fieldConfig }, frames, width, height }) {
  const theme = useTheme2();
  const { reduceOptions, orientation, colorMode, graphMode, justifyMode, textMode, text } = options;
  const values = getFieldDisplayValues({ data: frames, reduceOptions, fieldConfig, theme, replaceVariables: (same) => same });
  const one = ({ value, count, ...size }) => (
    <BigValue {...{ theme, colorMode, graphMode, justifyMode, textMode, text, count }} value={value.display}
      width={size.width} height={size.height} />
  );
  return (
    <VizRepeater {...{ width, height, orientation }} getValues={() => values} renderValue={one} source={frames}
      renderCounter={0} itemSpacing={3} autoGrid />
  );
}

function Chart({ panel, frames, range, width, height }) {
  const broken = frames.map((frame) => applyNullInsertThreshold({ frame }));
  const keep = (config) => config.addHook('ready', (plot) => Object.assign(window.plots, { [panel.title]: plot }));
  return (
    <TimeSeries {...{ width, height }} frames={broken} timeRange={range} timeZone="utc" legend={panel.options.legend}>
      {(config) => void keep(config)}
    </TimeSeries>
  );
}

function Table({ panel: { options }, frames, width, height }) {
  const { sortBy, cellHeight, maxRowHeight } = options;
  return <TableNG {...{ width, height, sortBy, cellHeight, maxRowHeight }} data={frames[0]} />;
}

export function Content(props) {
  const { type, fieldConfig } = props.panel;
  const Drawn = { stat: Stat, timeseries: Chart, table: Table }[type];
  if (!Drawn) return <Notice>Only a Grafana server can draw a {type} panel</Notice>;
  if (!props.frames.length && type !== 'stat') return <Notice>{fieldConfig.defaults.noValue ?? 'No data'}</Notice>;
  return <Drawn {...props} />;
}
