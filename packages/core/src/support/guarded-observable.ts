/* eslint-disable @typescript-eslint/no-deprecated -- rxjs 7 pipes through lift, and subscribe still takes callbacks. */
import { Observable, type Observer, type Operator, type Subscription } from 'rxjs';

type Callback<Value> = ((value: Value) => unknown) | null | undefined;

/**
 * An Observable that passes its subscribers' errors to `report`. A plain one rethrows them from a timer, which ends the
 * process. The guard also covers Observables derived with `pipe`, and subscribers that return a rejected promise.
 */
export class GuardedObservable<Value> extends Observable<Value> {
  constructor(
    source: Observable<unknown>,
    private readonly report: (error: unknown) => void,
  ) {
    super();
    this.source = source;
  }

  override lift<Next>(operator?: Operator<Value, Next>): Observable<Next> {
    const next = new GuardedObservable<Next>(this, this.report);
    next.operator = operator;
    return next;
  }

  override subscribe(
    first?: Partial<Observer<Value>> | Callback<Value>,
    error?: Callback<unknown>,
    complete?: (() => void) | null,
  ): Subscription {
    // An operator's subscriber catches its own errors. It must not be wrapped, or unsubscribing would not reach it.
    if (first && 'add' in first && 'unsubscribe' in first) return super.subscribe(first as Partial<Observer<Value>>);
    const observer = typeof first === 'object' && first !== null ? first : { next: first, error, complete };
    return super.subscribe({
      next: this.guard(observer, observer.next),
      error: this.guard(observer, observer.error ?? this.report),
      complete: this.guard<undefined>(observer, observer.complete) as () => void,
    });
  }

  private guard<Argument>(owner: object, callback: Callback<Argument>): (value: Argument) => void {
    return (value) => {
      try {
        const result = callback?.call(owner, value);
        if (result !== undefined) Promise.resolve(result).catch(this.report);
      } catch (error) {
        this.report(error);
      }
    };
  }
}
