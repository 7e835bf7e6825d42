// One part of the settings form, which stands for one table of the site file.

import { $, element } from "./common.js";

let controlCount = 0;

const textOf = (control) => (control.type === "checkbox" ? String(control.checked) : control.value);

function setText(control, text) {
  if (control.type === "checkbox") {
    control.checked = text === "true";
    return;
  }
  if (control.options && ![...control.options].some((option) => option.value === text)) {
    control.add(new Option(text, text)); // The site file has a value that the form does not offer.
  }
  control.value = text;
}

// Gives a control its label, its hint, and a place for an error.
function wrapInField(control) {
  const { label, note, when } = control.dataset;
  const id = (control.id = `control-${++controlCount}`);
  const field = element("div", "", "field");
  control.replaceWith(field);
  field.append(
    Object.assign(element("label", label), { htmlFor: id }),
    control,
    Object.assign(element("p", "", "error"), { id: `${id}-error` }),
  );
  if (note) field.append(Object.assign(element("p", note, "note"), { id: `${id}-note` }));
  if (when) field.dataset.when = when;
  control.setAttribute("aria-describedby", `${id}-error ${id}-note`);
  Object.assign(control, { autocapitalize: "off", spellcheck: false });
}

// `before` has the fields' texts as the device gave them, or is null for a part that is new.
export class Part {
  constructor(table, before, index, choices) {
    Object.assign(this, { table, before, index, isRemoved: false });
    const template = $(table);
    this.node = element("div", "", "part");
    this.node.append(element("p", "", "error"), template.content.cloneNode(true));
    if (template.dataset.title) this.#addHeader(template.dataset.title);
    this.node.querySelectorAll("[data-label]").forEach(wrapInField);
    this.controls = new Map([...this.node.querySelectorAll("[name]")].map((control) => [control.name, control]));
    for (const [key, control] of this.controls) {
      for (const choice of choices[key] ?? []) control.add(new Option(choice, choice));
      if (before && key in before) setText(control, before[key]);
    }
    if (this.controls.has("password")) this.#showLogin(Boolean(before?.has_password));
    if ((this.testButton = this.node.querySelector("[data-test]"))) {
      this.testButton.className = "secondary";
      this.testButton.after((this.finding = element("p", "", "finding")));
      this.finding.setAttribute("role", "status");
    }
    this.#followKind();
    this.node.querySelector("[data-example]")?.addEventListener("change", ({ target }) => {
      this.fill(JSON.parse(target.value || "{}"));
    });
    this.node.addEventListener("input", ({ target }) => this.#showProblemAt(target, ""));
  }

  fill(texts) {
    for (const [key, text] of Object.entries(texts)) {
      setText(this.controls.get(key), String(text));
      this.#showProblemAt(this.controls.get(key), "");
    }
  }

  // Returns what the device needs to apply this part. A field of another kind is sent empty.
  edit() {
    const isOtherKind = this.kind && (!this.before || textOf(this.kind) !== this.firstKind);
    const texts = [...this.controls].map(([key, control]) => {
      const isLeftOut = isOtherKind && key !== "source" && control.closest(".part [hidden]");
      return [key, isLeftOut ? "" : textOf(control)];
    });
    const { table, index, before } = this;
    return { table, index, before, after: this.isRemoved ? null : Object.fromEntries(texts) };
  }

  // Shows a problem beside its field, or else at the top of the part, and returns that element.
  showProblem(key, text) {
    const control = this.controls.get(key);
    if (control && !control.closest("[hidden]")) {
      control.closest("details")?.setAttribute("open", "");
      this.#showProblemAt(control, text);
      return control;
    }
    return Object.assign(this.node.querySelector(":scope > .error"), { textContent: text });
  }

  clearProblems() {
    for (const error of this.node.querySelectorAll(".error")) error.textContent = "";
    for (const control of this.controls.values()) control.removeAttribute("aria-invalid");
  }

  #showProblemAt(control, text) {
    control.parentNode.querySelector(".error").textContent = text;
    control.ariaInvalid = text ? "true" : null;
  }

  #addHeader(title) {
    const header = element("header", "");
    const remove = Object.assign(element("button", "Remove"), { type: "button" });
    remove.addEventListener("click", () => {
      this.isRemoved = true;
      this.node.remove();
    });
    header.append(element("h3", title), remove);
    this.node.prepend(header);
    this.node.setAttribute("role", "group");
    this.node.setAttribute("aria-label", title);
  }

  #showLogin(isStored) {
    this.controls.get("password").placeholder = isStored ? "Stored" : "";
    this.controls.get("forget_password").parentNode.hidden = !isStored;
  }

  // Shows only the fields that apply to the chosen kind of camera, sensor or array.
  #followKind() {
    const kind = (this.kind = this.node.querySelector("[data-kind]"));
    if (!kind) return;
    const source = this.controls.get("source");
    const sources = new Map(); // What was typed for each kind, in case the user comes back to it.
    if (source) {
      const fits = (option) => new RegExp(option.dataset.pattern, "i").test(source.value);
      kind.value = [...kind.options].find(fits).value;
      kind.selectedOptions[0].hidden = false;
    }
    let shown = (this.firstKind = textOf(kind));
    const show = () => {
      for (const node of this.node.querySelectorAll("[data-when]")) {
        node.hidden = !node.dataset.when.split(" ").includes(shown);
      }
    };
    show();
    kind.addEventListener("change", () => {
      if (source) {
        sources.set(shown, source.value);
        source.value = sources.get(kind.value) ?? kind.selectedOptions[0].dataset.source;
      }
      shown = textOf(kind);
      show();
    });
  }
}
