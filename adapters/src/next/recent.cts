/** A Map that keeps only the keys that were set most recently. */
export class Recent<Value> extends Map<string, Value> {
  constructor(readonly limit: number) {
    super();
  }

  override set(key: string, value: Value): this {
    this.delete(key);
    if (this.size >= this.limit) this.delete(this.keys().next().value as string);
    return super.set(key, value);
  }
}
