export type Place = Readonly<{ kind: 'outbox' | 'inbox'; box: string }>;

export type Occasion = Readonly<
  | {
      /** An attempt failed. `dead` says that it was the last one of this destination or handler. */
      type: 'retrying' | 'dead';
      id: string;
      eventType: string;
      destination: string;
      messageId?: string;
      handler?: string;
      attempt: number;
    }
  | { type: 'unavailable'; subject: 'store' | 'destination' | 'handler'; name: string }
  | { type: 'error'; during: string }
>;

/** What `onError` is told beside the error: flat, and without a payload, so that it can serve as a tracker's tags. */
export type ErrorContext = Place & Occasion;

/** The `onError` option. It is not awaited, and what it throws or rejects with is only logged. */
export type ErrorListener = (error: Error, context: ErrorContext) => unknown;
