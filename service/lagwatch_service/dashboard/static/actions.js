// What a user can do to a session, and the token that allows it. Each calls `done` once the service has agreed.

import { request, requestJson, setToken } from "./api.js";
import { ask, field, textInput } from "./dialog.js";
import { el } from "./dom.js";
import { settingsText } from "./format.js";
import { NEW_SESSION, nameField, settingsFields } from "./forms.js";

async function reset(id, config, replay) {
  await request("POST", `/${id}/reset`, { json: { config, replay } });
}

export function createSession(done) {
  const [name, settings] = [nameField(), settingsFields(NEW_SESSION)];
  ask({
    title: "New session",
    body: [name.node, settings.node],
    action: "Create",
    submit: async () => done(await requestJson("PUT", `/${name.read()}`, { json: settings.read() })),
  });
}

export function resetSession({ id, config }, done) {
  const settings = settingsFields(config);
  const replay = el("input", { type: "checkbox", checked: true });
  ask({
    title: `Reset ${id}?`,
    body: [
      el("p", {}, "This discards the present estimate and begins a new run with these settings."),
      el("label", { className: "choice" }, replay, "Read the retained samples again"),
      settings.node,
    ],
    action: "Reset",
    danger: true,
    submit: () => reset(id, settings.readAll(), replay.checked).then(done),
  });
}

export function applySuggestion({ id, config }, suggestion, done) {
  ask({
    title: `Replay with ${settingsText(suggestion)}`,
    body: [el("p", {}, "A new run reads the retained samples again with these settings.")],
    action: "Replay",
    atOnce: true,
    submit: () => reset(id, { ...config, ...suggestion }, true).then(done),
  });
}

export function deleteSession(id, done) {
  ask({
    title: `Delete ${id}?`,
    body: [el("p", {}, "Its samples, its model and its events are removed for good.")],
    action: "Delete",
    danger: true,
    submit: () => request("DELETE", `/${id}`).then(done),
  });
}

export function enterToken(done) {
  const input = textInput({ type: "password" });
  ask({
    title: "Access token",
    body: [field("Token", input, "It is kept until you close this tab. Leave it empty to forget the present one.")],
    action: "Use token",
    async submit() {
      const bearer = input.value.trim();
      if (bearer) {
        await request("GET", "", { query: { limit: 1 }, bearer }).catch((problem) => {
          throw problem.status === 401 ? new Error("The service doesn't accept that token.") : problem;
        });
      }
      setToken(bearer);
      done();
    },
  });
}
