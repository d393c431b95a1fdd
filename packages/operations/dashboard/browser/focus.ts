/**
 * Keeps the keyboard's place while rows come and go. If a refresh moves the focused element, it gets the focus back.
 * If a refresh removes it, the nearest heading gets the focus.
 */
export function keepFocus(): void {
  let candidates: (Element | null | undefined)[] = [];
  addEventListener('focusin', ({ target }) => {
    const heading = target instanceof Element ? target.closest('.card')?.querySelector('h2[tabindex]') : undefined;
    candidates = [target as Element, heading, document.querySelector('h1')];
  });
  addEventListener('pointerdown', () => (candidates = []));
  new MutationObserver(() => {
    if (document.activeElement !== document.body) return;
    const nearest = candidates.find((element) => element?.isConnected);
    if (nearest instanceof HTMLElement) nearest.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}
