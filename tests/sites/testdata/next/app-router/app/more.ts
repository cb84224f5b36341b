export const more = `Loaded by build ${process.env.NEXT_PUBLIC_BUILD}.`;
