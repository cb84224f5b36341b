import type { NextApiRequest, NextApiResponse } from "next";

export default async function revalidate(request: NextApiRequest, reply: NextApiResponse): Promise<void> {
  await reply.revalidate(String(request.query.path));
  reply.end();
}
