import { testApp, type Template } from './template.js';

export const publisherTemplate: Template = {
  role: 'publisher',
  source: ({ words, className }) => `import { Injectable, Logger } from '@nestjs/common';
import { OutboxPublisher } from 'event-forge';
import type { OutboxMessage, PublishContext, Publisher } from 'event-forge';

// It gets the messages that name it as their destination, or that a rule in the
// routes option sends it. Add eventType here to have copies of others too.
@Injectable()
@OutboxPublisher({ destination: '${words.join('-')}' })
export class ${className} implements Publisher {
  private readonly logger = new Logger(${className}.name);

  async publish(
    message: OutboxMessage,
    context: PublishContext,
  ): Promise<void> {
    // Send it here, with message.id so that the other side can drop a repeat.
    // Returning marks it as delivered; throwing has it retried.
    this.logger.log(\`Got \${message.id}, attempt \${context.attempt}\`);
  }
}
`,
  spec: ({ words, className }, specifier) => `import { Test, type TestingModule } from '@nestjs/testing';
import { InboxOutboxModule, OutboxService } from 'event-forge';
import { InMemoryOutboxRepository, runUntilIdle } from 'event-forge/testing';
import { ${className} } from '${specifier}';

describe('${className}', () => {
${testApp('outbox', className)}

  it('publishes a message whose transaction has committed', async () => {
    await outbox.withTransaction(() =>
      outbox.createMessage({
        destination: '${words.join('-')}',
        eventType: 'example.happened',
        payload: { id: '1' },
      }),
    );

    expect(await runUntilIdle(outbox)).toMatchObject({ done: 1, retrying: 0 });
  });
});
`,
};
