// Draws the dashboard of the address /d/UID once, and leaves in `window.drawn` what each panel holds.
import { ThemeContext, createTheme, getFieldDisplayName, applyNullInsertThreshold } from '@grafana/data';
import { config } from '@grafana/runtime';
import { sceneGraph } from '@grafana/scenes';
import { GlobalStyles, LinkButton, PanelChrome, PortalContainer } from '@grafana/ui';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { prepared } from './fields.js';
import { Content } from './panels.jsx';
import { framesOf } from './source.js';
import { sceneOf, settled } from './variables.js';

// Grafana's grid, in pixels.
const [ROW, GAP, MARGIN] = [30, 8, 16];
const theme = (config.theme2 = createTheme({ colors: { mode: 'light' } }));

function box({ x, y, w, h }) {
  const column = (document.documentElement.clientWidth - 2 * MARGIN + GAP) / 24;
  return { left: x * column, top: y * (ROW + GAP), width: Math.floor(w * column - GAP), height: h * (ROW + GAP) - GAP };
}

function Panel({ panel, frames, range }) {
  const { width, height, ...place } = box(panel.gridPos);
  return (
    <div data-panel={panel.title} style={{ position: 'absolute', ...place }}>
      <PanelChrome {...{ width, height }} title={panel.title} description={panel.description}
        padding={panel.type === 'timeseries' ? 'md' : 'none'}>
        {(inner, tall) => <Content {...{ panel, frames, range }} width={inner} height={tall} />}
      </PanelChrome>
    </div>
  );
}

function Page({ dashboard, scene, links, results }) {
  const rows = Math.max(...dashboard.panels.map(({ gridPos }) => gridPos.y + gridPos.h));
  return (
    <ThemeContext.Provider value={theme}>
      <GlobalStyles />
      <PortalContainer />
      <div style={{ padding: MARGIN }}>
        <header style={{ display: 'flex', gap: GAP, height: 48 }}>
          <h3 style={{ whiteSpace: 'nowrap' }}>{dashboard.title}</h3>
          <scene.Component model={scene} />
          {links.map(({ title, href }) => <LinkButton key={href} href={href} variant="secondary">{title}</LinkButton>)}
        </header>
        <main style={{ position: 'relative', height: rows * (ROW + GAP) }}>
          {results.map((result) => <Panel key={result.panel.id} {...result} />)}
        </main>
      </div>
    </ThemeContext.Provider>
  );
}

function linksOf(dashboard, all, interpolate) {
  return dashboard.links.flatMap(({ tags, includeVars, keepTime }) => {
    const query = interpolate([keepTime && '${__url_time_range}', includeVars && '${__all_variables}'].filter(Boolean).join('&'));
    const others = all.filter((one) => one !== dashboard && tags.every((tag) => one.tags.includes(tag)));
    return others.map(({ title, uid }) => ({ title, href: `/d/${uid}?${query}` }));
  });
}

function described(frames) {
  return frames.flatMap((frame) => applyNullInsertThreshold({ frame }).fields.slice(1).map((field, at) => ({
    name: getFieldDisplayName(frame.fields[at + 1], frame, frames), values: field.values,
  })));
}

async function draw() {
  const all = await (await fetch('/dashboards')).json();
  const dashboard = all.find(({ uid }) => location.pathname === `/d/${uid}`);
  const scene = sceneOf(dashboard);
  const root = createRoot(document.body.appendChild(document.createElement('div')));
  const show = (links, results) => flushSync(() => root.render(<Page {...{ dashboard, scene, links, results }} />));
  show([], []);
  await Promise.all([settled(scene), document.fonts.load('400 14px Inter'), document.fonts.load('500 14px Inter')]);
  const interpolate = (text, scoped, format) => sceneGraph.interpolate(scene, text, scoped, format);
  const range = scene.state.$timeRange.state.value;
  const results = await Promise.all(dashboard.panels.map(async (panel) => {
    const frames = await framesOf(panel, interpolate, range, box(panel.gridPos).width);
    return { panel, range, frames: await prepared(panel, frames, interpolate, theme) };
  }));
  show(linksOf(dashboard, all, interpolate), results);
  return Object.fromEntries(results.map(({ panel, frames }) => [panel.title, described(frames)]));
}

window.drawn = draw();
