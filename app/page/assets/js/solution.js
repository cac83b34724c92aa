// Reading the answers of `path`, `coefficients` and `history`.

export const COLOURS = 6;
export const OTHER_COLOUR = "--series-rest";
const PER_TARGET = ["coef", "intercept", "r2", "rmse", "effects", "lower", "upper"];

/** A fit's numbers for one target or class. A single target gets no list from the service. */
export function forTarget(fit, { targets, classes }, target) {
  const pick = (values) => (classes || targets.length > 1 ? values?.[target] : values);
  const picked = Object.fromEntries(PER_TARGET.map((field) => [field, pick(fit[field])]));
  return { ...fit, ...picked, df: ownOf(fit.df, target) };
}

/** The names of an answer's lists of coefficients: its targets, or a classifier's classes. */
export const fittedNames = ({ targets, classes }) => classes?.map(String) ?? targets;

/** Alpha and the degrees of freedom are lists only where each target has its own alpha. */
const ownOf = (value, target) => (Array.isArray(value) ? value[target] : value);

/** The path with one target's `best_alpha`. `best_of_all` is as the service gave it. */
export const pathFor = (path, target) => ({
  ...path,
  best_alpha: ownOf(path.best_alpha, target),
  best_of_all: path.best_alpha,
});

const pointAt = (path, alpha) => path.path.find((point) => point.alpha === alpha);

/** The features' indexes, from the largest effect on the prediction to the smallest. */
export const byEffect = (effects) => [...effects.keys()].sort((a, b) => effects[b] - effects[a]);

/** The features' standard deviations: a coefficient times its entry is its signed effect. */
export const unitsOfEffect = ({ coef, effects }) =>
  effects.map((effect, index) => effect / Math.abs(coef[index]) || 0);

/** The path's fit at its best alpha, for one target. The path's effects belong to it. */
export const bestOf = (path, target) =>
  forTarget({ ...path, ...pointAt(path, path.best_alpha) }, path, target);

/** The leading features at the best alpha get a colour, the same in the path and in the bars. */
export function featureColours(path, target) {
  const leading = byEffect(bestOf(path, target).effects).slice(0, COLOURS);
  return new Map(leading.map((index, rank) => [path.features[index], `--series-${rank}`]));
}
