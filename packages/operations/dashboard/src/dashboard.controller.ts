import { Controller, Get, Inject, Post, Req, Res, UseGuards, VERSION_NEUTRAL, type Type } from '@nestjs/common';
import { DashboardService } from './dashboard.service.js';
import type { Route } from './module-options.js';
import { MAIN_SCRIPT, PAGE } from './page.js';
import { AGE_HEADER, answer, send, type Request, type Response } from './respond.js';

/**
 * Creates a controller class for each use of the module, because Nest keeps a path and guards as metadata on a class.
 */
export function dashboardController({ path, guard, decorators }: Route): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(...guard)
  class EventForgeDashboardController {
    constructor(@Inject(DashboardService) private readonly service: DashboardService) {}

    @Get()
    page(@Res() response: Response): void {
      send(response, 200, PAGE);
    }

    // A route with a parameter here would also catch a second dashboard that is mounted under this one's path.
    @Get('main.js')
    script(@Res() response: Response): void {
      send(response, 200, MAIN_SCRIPT);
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
