type JsonifiedObject<Value, Big> = {
  [Name in keyof Value as Value[Name] extends Method ? never : Name]: Nested<Value[Name], Big>;
};

type Method = (...args: never[]) => unknown;

/** `Big` is what a BigInt arrives as, which is a string inside a MongoDB document. */
type Nested<Value, Big = bigint> = unknown extends Value
  ? Value
  : Value extends string | number | boolean | null | undefined
    ? Value
    : Value extends bigint
      ? Big
      : Value extends { toJSON(): infer Json }
        ? Nested<Json, Big>
        : Value extends ReadonlyMap<string, infer Item>
          ? Record<string, Nested<Item, Big>>
          : Value extends readonly unknown[]
            ? { [Index in keyof Value]: Nested<Value[Index], Big> }
            : Value extends object
              ? JsonifiedObject<Value, Value extends { readonly _id: unknown } ? string : Big>
              : Value;

declare const DECODED: unique symbol;

/**
 * Marks the type of a payload that has a codec. It is written as `Input` and arrives as `Output`, without the changes
 * that JSON would make.
 *
 * @example charge({ payload }: InboxMessage<Decoded<OrderPlaced>>) {}
 */
export type Decoded<Output, Input = Output> = Input & {
  /** Exists only for the compiler. No payload has this property at run time. */
  readonly [DECODED]?: [Output];
};

type Arrived<Payload> = Payload extends unknown
  ? typeof DECODED extends keyof Payload
    ? Payload extends { readonly [DECODED]?: [infer Output] }
      ? Output
      : never
    : Payload extends Uint8Array
      ? Buffer
      : Nested<Payload>
  : never;

/**
 * The type of a payload after it has been through JSON: `toJSON` is applied, so a `Date` is a string, and methods are
 * gone.
 */
export type Jsonified<Payload> = unknown extends Payload ? Payload : Arrived<Payload>;
