export type Props = { text: string };

export function Text({ text }: Props) {
  return <main>{text}</main>;
}
