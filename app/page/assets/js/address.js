// The open model is named after the #, so that it can be bookmarked and Back works.

export const addressOf = (name) => `#${new URLSearchParams({ model: name })}`;

export const openName = () => new URLSearchParams(location.hash.slice(1)).get("model");
