// Building elements. Strings become text nodes, so a user's names can never be markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that polling neither drops a selection nor is read out again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills `box` with notes, each [tone, text]. The tones are good, warning and problem. */
export function setNotes(box, notes) {
  if (box.textContent === notes.map(([, text]) => text).join("")) return;
  box.replaceChildren(
    ...notes.map(([tone, text]) => element("p", { className: `note ${tone}` }, text)),
  );
}

export function setOptions(select, names) {
  const options = new DocumentFragment();
  for (const name of names) options.append(new Option(name, name));
  select.replaceChildren(options);
}

/** A test of names against what was typed into a search field. */
export function matcher(field) {
  const wanted = field.value.trim().toLowerCase();
  return (name) => name.toLowerCase().includes(wanted);
}
