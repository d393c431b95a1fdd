import { Controller, Get, Inject, Post, Req, Res, UseGuards, VERSION_NEUTRAL, type Type } from '@nestjs/common';
import { DashboardService } from './dashboard.service.js';
import type { Route } from './module-options.js';
import { fileNamed } from './page.js';
import { AGE_HEADER, answer, json, send, type Request, type Response } from './respond.js';

/**
 * Creates a controller class for each use of the module, because Nest keeps a path and guards as metadata on a class.
 */
export function dashboardController({ path, guard, decorators }: Route): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...guard)
  class EventForgeDashboardController {
    constructor(@Inject(DashboardService) private readonly service: DashboardService) {}

    @Get(['', ':name'])
    file(@Req() request: Request, @Res() response: Response): void {
      const file = fileNamed(request.params.name ?? '');
      send(response, file ? 200 : 404, file ?? json({ message: 'The dashboard has no such file.' }));
    }

    @Get('api/:name')
    read(@Req() request: Request, @Res() response: Response): Promise<void> {
      return answer(request, response, async (name, query) => {
        const found = await this.service.read(name, query);
        response.header(AGE_HEADER, String(this.service.ageMs(name, query)));
        return found;
      });
    }

    @Post('api/:name')
    change(@Req() request: Request, @Res() response: Response): Promise<void> {
      return answer(request, response, (name, query) => this.service.change(name, query, request));
    }
  }
  for (const decorate of decorators) decorate(EventForgeDashboardController);
  return EventForgeDashboardController;
}
