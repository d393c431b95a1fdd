export { PrismaInboxRepository, PrismaOutboxRepository, type PrismaTransaction } from './repositories.js';
