// A dashboard's variables as Grafana resolves them from its address, by @grafana/scenes.
import { locationService, setDataSourceSrv } from '@grafana/runtime';
import {
  EmbeddedScene, QueryVariable, SceneCanvasText, SceneTimeRange, SceneVariableSet, UrlSyncManager,
  VariableValueSelectors, sceneGraph,
} from '@grafana/scenes';
import { ask } from './source.js';

function variable(model) {
  const { name, label, datasource, query, sort, hide, skipUrlSync, includeAll, allValue, allowCustomValue } = model;
  return new QueryVariable({
    name, label, datasource, query, sort, hide, skipUrlSync, includeAll, allValue, allowCustomValue,
    isMulti: model.multi, defaultToAll: Boolean(includeAll), value: model.current?.value ?? '', text: model.current?.text ?? '',
  });
}

export function sceneOf(dashboard) {
  const scene = new EmbeddedScene({
    $timeRange: new SceneTimeRange({ ...dashboard.time, timeZone: dashboard.timezone }),
    $variables: new SceneVariableSet({ variables: dashboard.templating.list.map(variable) }),
    controls: [new VariableValueSelectors({})],
    body: new SceneCanvasText({ text: '' }),
  });
  const source = {
    async metricFindQuery({ query }) {
      const series = await ask(sceneGraph.interpolate(scene, query));
      return series.flatMap((one) => one.values.map(([, text]) => ({ text })));
    },
  };
  setDataSourceSrv({ get: async () => source, getInstanceSettings: () => ({}) });
  new UrlSyncManager({}, locationService).initSync(scene);
  return scene;
}

export async function settled(scene) {
  const set = scene.state.$variables;
  const waiting = (one) => !scene.isActive || one.state.loading || set.isVariableLoadingOrWaitingToUpdate(one);
  do {
    await new Promise((resolve) => setTimeout(resolve, 20));
  } while (set.state.variables.some(waiting));
}
