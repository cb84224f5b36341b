import http from "node:http";
import https from "node:https";

export interface Reply {
  status: number;
  text: string;
}

/**
 * Sends one POST. It does without fetch, which Next.js replaces with one that
 * takes each call for data of the page that is being rendered.
 */
export function post(url: string, headers: Record<string, string>, body: string, timeout: number): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const signal = AbortSignal.timeout(timeout);
    const fail = (error: Error): void => reject(signal.aborted ? new Error(`timed out after ${timeout / 1000} s`) : error);
    const request = (url.startsWith("https:") ? https : http).request(url, { method: "POST", headers, signal }, (reply) => {
      let text = "";
      reply.setEncoding("utf8");
      reply.on("data", (chunk: string) => (text += chunk));
      reply.on("end", () => resolve({ status: reply.statusCode ?? 0, text }));
      reply.on("error", fail);
    });
    request.on("error", (error: NodeJS.ErrnoException) => {
      // The server may close an idle connection just as it is taken up again.
      if (request.reusedSocket && error.code === "ECONNRESET") resolve(post(url, headers, body, timeout));
      else fail(error);
    });
    request.end(body);
  });
}
