// A loop that leaves Node's own running.
import { selector, serve } from './channel-echo.js';

while (selector.isOpen()) {
  await selector.select();
  for (const key of selector.selectedKeys()) serve(key);
  selector.selectedKeys().clear();
}
