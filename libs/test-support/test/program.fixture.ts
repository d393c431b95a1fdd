import 'reflect-metadata';
import { Injectable } from '@nestjs/common';

@Injectable()
class Service {
  constructor(readonly createdAt: Date) {}
}

console.log(`injects ${Reflect.getMetadata('design:paramtypes', Service)[0].name}`);
console.error(`given ${process.argv[2]} and ${process.env.GREETING}`);
setInterval(() => console.log('tick'), 10);
