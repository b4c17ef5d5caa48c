// A panel's transformations and field settings, applied by @grafana/data.
import {
  FieldConfigOptionsRegistry, applyFieldOverrides, standardTransformers, standardTransformersRegistry, transformDataFrame,
} from '@grafana/data';
import { lastValueFrom } from 'rxjs';

// Grafana's application fills both registries, and is not published as a package.
standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(standardTransformers))].map((one) => ({ id: one.id, name: one.id, transformation: async () => one })));

function registryOf({ defaults: { custom = {}, ...standard }, overrides }) {
  const ids = new Set([
    ...Object.keys(standard),
    ...Object.keys(custom).map((key) => `custom.${key}`),
    ...overrides.flatMap((rule) => rule.properties.map(({ id }) => id)),
  ]);
  return new FieldConfigOptionsRegistry(() => [...ids].map((id) => ({
    id, name: id, path: id.replace('custom.', ''), isCustom: id.startsWith('custom.'),
    process: (value) => structuredClone(value),
    shouldApply: (field) => field.type !== 'time' || id !== 'unit',
  })));
}

export async function prepared(panel, frames, replaceVariables, theme) {
  const data = await lastValueFrom(transformDataFrame(panel.transformations ?? [], frames));
  const { fieldConfig } = panel;
  return applyFieldOverrides({ data, fieldConfig, fieldConfigRegistry: registryOf(fieldConfig), replaceVariables, theme, timeZone: 'utc' });
}
