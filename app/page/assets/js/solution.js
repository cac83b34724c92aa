// Reading the answers of `path` and `coefficients`.

const COLOURS = 6;
export const OTHER_COLOUR = "--series-rest";

/** A fit's numbers for one target. The service lists them per target only if there are several. */
export function forTarget(fit, { targets }, target) {
  const pick = (values) => (targets.length > 1 ? values?.[target] : values);
  const { coef, intercept, r2, rmse } = fit;
  return { ...fit, coef: pick(coef), intercept: pick(intercept), r2: pick(r2), rmse: pick(rmse) };
}

export const pointAt = (path, alpha) => path.path.find((point) => point.alpha === alpha);

/** The features' indexes, from the largest coefficient to the smallest. */
export const bySize = (coef) =>
  [...coef.keys()].sort((a, b) => Math.abs(coef[b]) - Math.abs(coef[a]));

/** The leading features at the best alpha get a colour, the same in the path and in the bars. */
export function featureColours(path, target) {
  const { coef } = forTarget(pointAt(path, path.best_alpha), path, target);
  const leading = bySize(coef).slice(0, COLOURS);
  return new Map(leading.map((index, rank) => [path.features[index], `--series-${rank}`]));
}
