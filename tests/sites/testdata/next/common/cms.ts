// The test is the CMS.
export async function read(name: string, init?: RequestInit): Promise<string> {
  const reply = await fetch(`${process.env.CMS}/${name}`, init);
  if (!reply.ok) throw new Error(`the CMS answered ${reply.status}`);
  return reply.text();
}

export async function write(name: string, body: string): Promise<void> {
  await fetch(`${process.env.CMS}/${name}`, { method: "PUT", body, cache: "no-store" });
}
