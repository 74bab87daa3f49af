// A loop that blocks its thread, as one in Java or C does.
import { selector, serve } from './channel-echo.js';

while (selector.isOpen()) selector.selectSync(serve);
