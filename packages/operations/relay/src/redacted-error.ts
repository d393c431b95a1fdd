/** Stands in for an error whose message may hold a secret. Its own message has `${NAME}` for each variable's value. */
export class RedactedError extends Error {
  constructor(
    message: string,
    /** Decides the command's exit code. It is not the `cause`, because causes are printed. */
    readonly original: unknown,
  ) {
    super(message);
  }
}
