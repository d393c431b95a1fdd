/** What the publisher needs of `Kinesis` from `@aws-sdk/client-kinesis`. */
export interface KinesisApi {
  putRecords(
    input: { Records: { Data: Uint8Array; PartitionKey: string }[]; StreamName?: string; StreamARN?: string },
    options?: { abortSignal?: AbortSignal },
  ): Promise<{ Records?: readonly RecordResult[] | undefined }>;
}

export interface RecordResult {
  readonly SequenceNumber?: string | undefined;
  readonly ErrorCode?: string | undefined;
  readonly ErrorMessage?: string | undefined;
}
