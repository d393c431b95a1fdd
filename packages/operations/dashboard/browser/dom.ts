export type Child = Node | string | false | null | undefined | readonly Child[];

type Attributes = Readonly<Record<string, string | boolean | undefined>>;

const SVG_TAGS = ['svg', 'path'];

function nodesOf(child: Child): (Node | string)[] {
  if (typeof child === 'string' || child instanceof Node) return [child];
  return child ? child.flatMap(nodesOf) : [];
}

/** Makes an element from `tag.class.class`. A string child is always text, never markup. */
export function h(selector: string, attributes: Attributes = {}, ...children: Child[]): HTMLElement | SVGElement {
  const [tag = '', ...classes] = selector.split('.');
  const element = SVG_TAGS.includes(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  if (classes.length > 0) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...nodesOf(children));
  return element;
}

/** A button. Its text is its key, so a refresh never changes the action of a button that is about to be pressed. */
export function button(text: string, act: () => unknown, attributes: Attributes = {}): Element {
  const element = h('button', { type: 'button', 'data-key': text, ...attributes }, text);
  // The second click of a double click is ignored, because another row may have moved under the pointer by then.
  element.onclick = ({ detail }): void => {
    if (detail < 2) act();
  };
  return element;
}

const identity = (node: Node): string =>
  `${node.nodeName} ${node instanceof Element ? (node.getAttribute('data-key') ?? '') : ''}`;

function update(node: Node, wanted: Node): void {
  if (!(node instanceof Element && wanted instanceof Element)) {
    if (node.nodeValue !== wanted.nodeValue) node.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  if (node instanceof HTMLElement && wanted instanceof HTMLElement) node.onclick = wanted.onclick;
  reconcile(node, [...wanted.childNodes]);
}

function reconcile(parent: Element, wanted: readonly Node[]): void {
  const unused = [...parent.childNodes];
  const nodes = wanted.map((one) => {
    const index = unused.findIndex((node) => identity(node) === identity(one));
    const [kept] = index < 0 ? [] : unused.splice(index, 1);
    if (kept) update(kept, one);
    return kept ?? one;
  });
  for (const node of unused) node.remove();
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

/**
 * Updates an element's children in place, matching them by tag and `data-key`. Only what differs is changed, so focus,
 * selection and scrolling survive a refresh.
 */
export function patch(parent: Element, ...children: Child[]): void {
  const focused = document.activeElement;
  reconcile(parent, [...h('div', {}, children).childNodes]);
  if (!(focused instanceof HTMLElement) || focused === document.activeElement) return;
  // The focused element has moved or gone. If it has gone, the nearest heading gets the focus.
  const heading = parent.querySelector<HTMLElement>('h2[tabindex]') ?? document.querySelector('h1');
  (focused.isConnected ? focused : heading)?.focus({ preventScroll: true });
}
