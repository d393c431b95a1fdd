import { create, createFileRegistry, type Message } from '@bufbuild/protobuf';
import type { GenMessage } from '@bufbuild/protobuf/codegenv2';
import { BinaryReader, BinaryWriter } from '@bufbuild/protobuf/wire';
import { FieldDescriptorProto_Type as Kind, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import protobuf from 'protobufjs';

// One message, shop.Order, as each of three libraries has it.

export const ReflectedOrder = protobuf
  .parse(
    `syntax = "proto3"; package shop;
     message Line { int32 count = 1; float weight = 2; }
     message Order { string id = 1; int64 cents = 2; repeated Line lines = 3; bytes seal = 4; map<string, int32> tags = 5; }`,
  )
  .root.lookupType('shop.Order');

export type BufOrder = Message<'shop.Order'> & { id: string; cents: bigint };

const field = [
  { name: 'id', jsonName: 'id', number: 1, type: Kind.STRING },
  { name: 'cents', jsonName: 'cents', number: 2, type: Kind.INT64 },
];
const file = [{ name: 'shop.proto', package: 'shop', syntax: 'proto3', messageType: [{ name: 'Order', field }] }];
export const BufOrderSchema = createFileRegistry(create(FileDescriptorSetSchema, { file })).getMessage(
  'shop.Order',
) as GenMessage<BufOrder>;

export interface Order {
  id: string;
  cents: bigint;
}

/** In the shape that ts-proto generates. */
export const Order = {
  encode(order: Order, writer = new BinaryWriter()): BinaryWriter {
    return writer.uint32(10).string(order.id).uint32(16).int64(order.cents);
  },
  decode(input: BinaryReader | Uint8Array): Order {
    const reader = input instanceof BinaryReader ? input : new BinaryReader(input);
    const order = { id: '', cents: 0n };
    while (reader.pos < reader.len) {
      const [number, wireType] = reader.tag();
      if (number === 1) order.id = reader.string();
      else if (number === 2) order.cents = BigInt(reader.int64());
      else reader.skip(wireType);
    }
    return order;
  },
};
